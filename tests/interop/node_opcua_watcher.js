// Usage: node node_opcua_watcher.js ENDPOINT PKI_FOLDER NODE
// Prints each value of the node, and reconnects as a SCADA system would.
const net = require("node:net");
const ua = require("node-opcua-client");
const { OPCUACertificateManager } = require("node-opcua-certificate-manager");

const [endpoint, rootFolder, name] = process.argv.slice(2);

// Passes connections on to the endpoint. A line on stdin cuts them.
async function relay() {
  const sockets = [];
  const server = net.createServer((near) => {
    const far = net.connect(Number(new URL(endpoint).port), "127.0.0.1");
    for (const [from, to] of [[near, far], [far, near]]) {
      from.on("error", () => {}).on("close", () => to.destroy()).pipe(to);
      sockets.push(from);
    }
  });
  process.stdin.on("data", () => sockets.splice(0).forEach((socket) => socket.destroy()));
  await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
  return `opc.tcp://127.0.0.1:${server.address().port}`;
}

async function main() {
  const client = ua.OPCUAClient.create({
    clientCertificateManager: new OPCUACertificateManager({ rootFolder, automaticallyAcceptUnknownCertificate: true }),
    connectionStrategy: { maxRetry: -1, initialDelay: 200, maxDelay: 1000 },
  });
  await client.connect(await relay());
  const session = await client.createSession();
  const subscription = await session.createSubscription2({ requestedPublishingInterval: 100, publishingEnabled: true });
  const target = { nodeId: `ns=2;s=${name}`, attributeId: ua.AttributeIds.Value };
  const item = await subscription.monitor(target, { queueSize: 10 }, ua.TimestampsToReturn.Both);
  item.on("changed", (value) => console.log(`value ${value.value.value}`));
  console.log("subscribed");
}

main();
