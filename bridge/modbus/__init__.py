"""Modbus RTU: frames without I/O, and the link that carries one transaction at a time."""
