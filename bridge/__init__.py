"""Thermobridge: Modbus RTU temperature controllers on OPC UA and MQTT."""

__version__ = "0.2.1"
