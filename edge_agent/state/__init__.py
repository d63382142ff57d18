"""What the agent keeps on disk. docs/state.md describes it."""
