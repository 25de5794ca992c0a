// Ask the node for its status, then follow the cursor: npm install && node client.mjs [PORT]
import { Request, Subscriber } from "zeromq";

const port = Number(process.argv[2] ?? 5555);

async function send(command) {
  // A request that goes unanswered wedges its socket, so each command gets a new one.
  const control = new Request({ receiveTimeout: 5000, linger: 0 });
  control.connect(`tcp://127.0.0.1:${port + 2}`);
  try {
    await control.send(JSON.stringify(command));
    const [reply] = await control.receive();
    return JSON.parse(reply);
  } catch (error) {
    return { ok: false, message: `No answer from the node (${error.message}).` };
  } finally {
    control.close();
  }
}

console.log((await send({ cmd: "status" })).message);

const states = new Subscriber({ conflate: true });
states.subscribe();
states.connect(`tcp://127.0.0.1:${port}`);
for await (const [frame] of states) {
  const { seq, status, cursor } = JSON.parse(frame);
  console.log(seq, status, ...cursor.pos.map((value) => value.toFixed(3)));
}
