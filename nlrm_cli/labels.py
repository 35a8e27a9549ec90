"""Where pickles of releases up to 0.2 look for `Labels`."""

from nlrm_cli.table.labels import Labels as Labels
