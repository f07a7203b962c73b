// ioredis and node-redis, with their default settings, against the port given.

import assert from "node:assert/strict";
import Redis from "ioredis";
import { createClient } from "redis";

const port = Number(process.argv[2]);

const io = new Redis(port, "127.0.0.1");
const replies = await io.multi().geoadd("js", 0, 0, "a", 0, 1, "b").geodist("js", "a", "b", "km").exec();
assert.deepEqual(replies, [[null, 2], [null, "111.2263"]]);
await io.quit();

const node = await createClient({ url: `redis://127.0.0.1:${port}` }).connect();
const found = await node.geoSearch("js", { longitude: 0, latitude: 1 }, { radius: 500, unit: "km" }, { COUNT: 1 });
assert.deepEqual(found, ["b"]);
await node.close();
