"""The pure core: order, join, detect and summarise. It does no I/O and never reads a clock."""
