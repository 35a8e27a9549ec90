"""Where a command's answer goes: reports, results and matrices."""
