"""Thermobridge: Modbus RTU temperature controllers on OPC UA and MQTT."""

__version__ = "0.1.0"
