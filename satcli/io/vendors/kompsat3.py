"""The orbit in a KOMPSAT-3 _Aux.xml. The file does not say where the detectors look, so it gives no model."""

from xml.etree.ElementTree import Element

from satcli.io.vendors.product import HeaderReader, Product
from satcli.io.vendors.xml_values import ephemeris_of, every, time_ns
from satcli.sensors.telemetry import Telemetry


def read_kompsat3(root: Element) -> Product:
    """Return a product with only the ephemeris, in metres, and the time of the scene's centre."""
    state = [f"Position/{axis}" for axis in "XYZ"] + [f"Velocity/V{axis}" for axis in "XYZ"]
    ephemeris = ephemeris_of(every(root, "Metadata/MetadataBlock"), "Time", *state, unit_m=1000)
    return Product(Telemetry(ephemeris, start_ns=time_ns(root, "Image//ImagingCenterTime/UTC"), is_processed=True))


READER = HeaderReader(
    name="KOMPSAT-3",
    recognises=lambda file: file.is_xml and file.xml.tag == "Auxiliary",
    open=lambda file: read_kompsat3(file.xml),
)
