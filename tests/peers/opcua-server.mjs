// An OPC UA server for the bridge's tests, on loopback. It is node-opcua, so that it shares no code with the client.
//
//     node opcua-server.mjs FOLDER PORT TAG...
//
// FOLDER holds its certificate (own/certs) and those of the clients that it trusts (trusted/certs). It prints
// "ready" once it listens. Each line of its input is a JSON list of changes, {tag, value, time, status}, with the
// time in Unix seconds. It makes them, adding any tag that is new, and prints "done".
import { createInterface } from "node:readline";
import {
  DataType,
  MessageSecurityMode,
  OPCUACertificateManager,
  OPCUAServer,
  SecurityPolicy,
  StatusCodes,
  VariantArrayType,
  standardUnits,
} from "node-opcua";

const [folder, port, ...tags] = process.argv.slice(2);
const server = new OPCUAServer({
  host: "127.0.0.1",
  hostname: "127.0.0.1",
  port: Number(port),
  serverCertificateManager: new OPCUACertificateManager({
    rootFolder: folder,
    automaticallyAcceptUnknownCertificate: false,
  }),
  userCertificateManager: new OPCUACertificateManager({ rootFolder: `${folder}/users` }),
  serverCapabilities: { minSupportedSampleRate: 0 },
  securityModes: [MessageSecurityMode.None, MessageSecurityMode.Sign, MessageSecurityMode.SignAndEncrypt],
  securityPolicies: [SecurityPolicy.None, SecurityPolicy.Basic256Sha256, SecurityPolicy.Aes256_Sha256_RsaPss],
  userManager: { isValidUser: (user, password) => user === "operator" && password === "open sesame" },
});
await server.initialize();

const space = server.engine.addressSpace;
const plant = space.registerNamespace("urn:example:plant");
const nodes = {};
// With no least sampling interval, every change is queued as it is made.
const named = (name) => ({
  organizedBy: space.rootFolder.objects,
  browseName: name,
  nodeId: `s=${name}`,
  minimumSamplingInterval: 0,
});
function variable(tag) {
  nodes[tag] ??= plant.addAnalogDataItem({
    ...named(tag),
    dataType: "Double",
    engineeringUnits: standardUnits.metre,
    engineeringUnitsRange: { low: -1e9, high: 1e9 },
  });
  return nodes[tag];
}
tags.forEach(variable);
plant
  .addVariable({ ...named("Text"), dataType: "String" })
  .setValueFromSource({ dataType: DataType.String, value: "running" });
plant
  .addVariable({ ...named("Array"), dataType: "Double", valueRank: 1 })
  .setValueFromSource({ dataType: DataType.Double, arrayType: VariantArrayType.Array, value: [1, 2] });

await server.start();
console.log("ready");
for await (const line of createInterface({ input: process.stdin })) {
  for (const { tag, value, time, status } of JSON.parse(line)) {
    const when = time === undefined ? new Date() : new Date(Math.round(time * 1000));
    variable(tag).setValueFromSource({ dataType: DataType.Double, value }, StatusCodes[status ?? "Good"], when);
  }
  console.log("done");
}
process.exit(0);
