"""Where A lives: in memory, on disk or on a cluster. All access to it goes through here."""
