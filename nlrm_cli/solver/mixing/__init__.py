"""The stages of `parts`: the search, with or without held entries, and what follows it."""
