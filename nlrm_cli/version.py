"""The package's version, and the newest format of reports and results that it reads."""

__version__ = "0.3.0"
SCHEMA_VERSION = 3
