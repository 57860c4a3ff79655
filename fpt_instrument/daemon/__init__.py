"""The daemon: one owner of the devices, an HTTP API, and the operator's page."""
