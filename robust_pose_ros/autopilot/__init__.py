"""The pose as an autopilot needs it: in its frames, at a steady rate, and with no hidden jump."""
