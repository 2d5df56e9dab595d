# yaml-language-server: $schema=thermobridge.schema.json
# One controller and the status page. `thermobridge scan PORT` prints the buses section for your own line.
gateway: plant1
state_dir: /var/lib/thermobridge
buses:
  line1:
    port: /dev/ttyUSB0
    devices:
      extruder: {model: gta2, address: 1}
web:
  listen: 127.0.0.1:8080
