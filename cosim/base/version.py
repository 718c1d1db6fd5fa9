"""The version number of cosim. The package's metadata and every result take it from here."""

VERSION = "0.4.0"
