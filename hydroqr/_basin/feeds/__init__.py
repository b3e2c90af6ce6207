"""Sources that are addresses, and the local record of what they have sent."""
