"""The package's version, and that of the reports and results that it writes."""

__version__ = "0.1.0"
SCHEMA_VERSION = 1
