class Doubt(str):
    """A line of `previsa check` about something that stops no run, but that a person should know."""
