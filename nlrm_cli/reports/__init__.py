"""Ways to show a report: terminal text, plots and HTML. They compute nothing."""
