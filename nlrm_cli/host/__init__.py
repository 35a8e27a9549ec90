"""What depends on the machine: files that appear whole, cores, memory and optional packages."""
