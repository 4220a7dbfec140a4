"""Rivers."""
