"""Pictures of results. Only quicklook works without matplotlib."""
