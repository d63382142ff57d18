"""From rig captures to readings."""
