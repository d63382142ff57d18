"""What vehicles and the fleet say to each other over MQTT. docs/telemetry.md describes it."""
