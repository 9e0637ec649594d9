// ROS 2 messages and MCAP by Foxglove's libraries, with JSON on stdin and stdout.
//   node mcap.js write [PATH FORM]...  takes messages, writes each PATH, and gives each message's CDR as hex
//   node mcap.js read PATH             gives the file's messages, read through its index
import { execFileSync } from "node:child_process";
import fs from "node:fs";

import rosmsg from "@foxglove/rosmsg";
import common from "@foxglove/rosmsg-msgs-common";
import cdr from "@foxglove/rosmsg2-serialization";
import * as mcap from "@mcap/core";

const pipe = (program, flag, input) => execFileSync(program, [flag], { input, maxBuffer: 1 << 30 });

// The standard's definition of a type, then those of the types that it uses.
function standard(type, found = new Map()) {
  const definition = common.ros2humble[type.replace("/msg/", "/")];
  found.set(definition.name, definition);
  definition.definitions.filter((field) => field.isComplex).forEach((field) => standard(field.type, found));
  return [...found.values()];
}

// A message of a driver's own type brings the text that defines it.
const typesOf = ({ type, definition }) => (definition ? rosmsg.parse(definition, { ros2: true }) : standard(type));

async function writeFile(path, form, messages) {
  const buffer = new mcap.TempBuffer();
  const packed = form === "lz4" || form === "zstd";
  const writer = new mcap.McapWriter({
    writable: buffer,
    useChunks: form !== "unchunked",
    chunkSize: 50000,
    compressChunk: packed ? (data) => ({ compression: form, compressedData: pipe(form, "-c", data) }) : undefined,
  });
  await writer.start({ profile: "ros2", library: "tests" });
  const channels = new Map();
  for (const { topic, type, definition: own, received_ns, data } of messages) {
    if (!channels.has(topic)) {
      const definition = Buffer.from(own ?? rosmsg.stringify(standard(type)));
      const schemaId = await writer.registerSchema({ name: type, encoding: "ros2msg", data: definition });
      channels.set(topic, await writer.registerChannel({ topic, schemaId, messageEncoding: "cdr", metadata: new Map() }));
    }
    const time = BigInt(received_ns);
    await writer.addMessage({ channelId: channels.get(topic), sequence: 0, logTime: time, publishTime: time, data });
  }
  await writer.addAttachment({ name: "note", logTime: 0n, createTime: 0n, mediaType: "", data: Buffer.from("note") });
  await writer.end();
  fs.writeFileSync(path, buffer.get());
}

async function write(...targets) {
  const messages = JSON.parse(fs.readFileSync(0));
  const writers = {};
  for (const message of messages) {
    writers[message.type] ??= new cdr.MessageWriter(typesOf(message));
    message.data = writers[message.type].writeMessage(message.fields);
  }
  for (let i = 0; i < targets.length; i += 2) {
    await writeFile(targets[i], targets[i + 1], messages);
  }
  return messages.map(({ data }) => Buffer.from(data).toString("hex"));
}

// Each message is decoded twice: by the definition in the file, and by the standard's.
async function read(path) {
  const bytes = fs.readFileSync(path);
  const decompressHandlers = { zstd: (data) => pipe("zstd", "-dc", data) };
  const stream = new mcap.McapStreamReader({ decompressHandlers, validateCrcs: true });
  stream.append(bytes);
  while (stream.nextRecord());

  const reader = await mcap.McapIndexedReader.Initialize({ readable: new mcap.TempBuffer(bytes), decompressHandlers });
  const decoders = new Map();
  const messages = [];
  for await (const { channelId, logTime, data } of reader.readMessages()) {
    const { topic, schemaId } = reader.channelsById.get(channelId);
    const schema = reader.schemasById.get(schemaId);
    if (!decoders.has(schemaId)) {
      const own = rosmsg.parse(Buffer.from(schema.data).toString(), { ros2: true });
      decoders.set(schemaId, [own, standard(schema.name)].map((definition) => new cdr.MessageReader(definition)));
    }
    const [fields, by_standard] = decoders.get(schemaId).map((decoder) => decoder.readMessage(data));
    messages.push({ topic, type: schema.name, received_ns: String(logTime), fields, by_standard });
  }
  const { profile } = reader.header;
  const { messageCount, chunkCount } = reader.statistics;
  return { whole: stream.done(), profile, counted: Number(messageCount), chunks: chunkCount, messages };
}

const [command, ...operands] = process.argv.slice(2);
const result = await { write, read }[command](...operands);
console.log(JSON.stringify(result, (key, value) => (ArrayBuffer.isView(value) ? [...value] : value)));
