# yaml-language-server: $schema=thermobridge.schema.json
# Lines are polled side by side, so splitting devices over lines makes each refresh faster.
gateway: hall2
state_dir: /var/lib/thermobridge
buses:
  extrusion:
    port: /dev/serial/by-id/usb-FTDI_FT232R_A10KX1-if00-port0
    devices:
      extruder1: &extruder # an anchor: the next two repeat these keys
        model: gta2
        address: 1
        channels:
          ch1: {label: Feed zone, sv_max: 220}
          ch2: {label: Compression zone, sv_max: 260}
          ch3: {label: Metering zone, sv_max: 260}
          ch4: {label: Die, sv_max: 280}
      extruder2: {<<: *extruder, address: 2}
      extruder3: {<<: *extruder, address: 3}
  kilns:
    port: /dev/serial/by-id/usb-FTDI_FT232R_A10KX2-if00-port0
    baud: 19200
    parity: even
    devices:
      kiln1: {model: tep, address: 1, interval: 500ms}
      kiln2: {model: tep, address: 2}
  substation:
    port: socket://192.0.2.10:4196 # a serial-to-Ethernet converter in transparent mode
    timeout: 1s
    devices:
      transformer: {model: transformer3, address: 1, interval: 10s}
mqtt:
  url: mqtt://localhost:1883
opcua:
web:
