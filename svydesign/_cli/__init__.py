"""The svydesign command."""
