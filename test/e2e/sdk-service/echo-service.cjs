const toBytes = (value) => Buffer.from(JSON.stringify(value));
const method = (name, stream) => ({
  path: `/test.Echo/${name}`,
  requestStream: stream,
  responseStream: stream,
  requestSerialize: toBytes,
  responseSerialize: toBytes,
  requestDeserialize: JSON.parse,
  responseDeserialize: JSON.parse,
});

module.exports = { unary: method('Unary', false), stream: method('Stream', true) };
