# A map of every disk in INBOX, remaking only what has changed: make -j2 -f sample_data/Makefile
INBOX ?= sample_data
MAPS ?= out/maps

scenes := $(wildcard $(INBOX)/disk*.tif)

all: $(scenes:$(INBOX)/%.tif=$(MAPS)/%.png)

$(MAPS)/%.navigation.json: $(INBOX)/%.tif
	satcli register-landmarks $< -o $@

$(MAPS)/%.tif: $(MAPS)/%.navigation.json
	satcli rectify $< --crs EPSG:4326 --res 0.2 -o $@

$(MAPS)/%.png: $(MAPS)/%.tif
	satcli quicklook $< -o $@

.SECONDARY:
