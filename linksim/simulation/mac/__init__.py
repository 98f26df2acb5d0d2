"""What goes into frames: traffic, link adaptation and HARQ."""
