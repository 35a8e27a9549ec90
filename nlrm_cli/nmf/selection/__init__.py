"""Which few of many parts are needed: by each sample, or by all of them together."""
