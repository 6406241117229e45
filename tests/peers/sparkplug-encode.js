// Reads a JSON list of payloads, and prints them as Eclipse Tahu encodes them, in base64.
// A payload that is given as base64 is decoded instead.
const codec = require("sparkplug-payload").get("spBv1.0");

const convert = (payload) =>
  typeof payload === "string"
    ? codec.decodePayload(Buffer.from(payload, "base64"))
    : Buffer.from(codec.encodePayload(payload)).toString("base64");

console.log(JSON.stringify(JSON.parse(require("fs").readFileSync(0, "utf8")).map(convert)));
