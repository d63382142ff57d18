"""What `pumpwatch-agent check` tells an installer. Nothing here changes the state."""
