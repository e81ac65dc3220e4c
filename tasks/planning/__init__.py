"""What planners know: items, overrides, phase-outs and successors."""
