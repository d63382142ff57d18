"""The screen: a TFLite network that refuses captures with content that wear cannot explain."""
