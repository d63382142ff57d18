"""The sections of the vehicle file that say what the agent is wired to."""
