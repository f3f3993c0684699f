"""Sound cards and trigger boxes: finding them, opening them and keeping them open."""
