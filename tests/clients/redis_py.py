"""redis-py, with its default settings, against the port given."""

import sys

import redis

client = redis.Redis("127.0.0.1", int(sys.argv[1]))
assert client.geoadd("py", [0, 0, "a", 0, 1, "b"]) == 2
pipeline = client.pipeline().geodist("py", "a", "b", "km").geopos("py", "b").zcard("py")
distance, [position], count = pipeline.execute()
assert (distance, list(position), count) == (111.2263, [0, 1], 2)
found = client.geosearch("py", longitude=0, latitude=1, radius=500, unit="km", count=1)
assert found == [b"b"]
assert client.zrange("py", 0, 0, withscores=True) == [(b"a", client.zscore("py", "a"))]
assert list(client.scan_iter("p?")) == [b"py"] and len(list(client.zscan_iter("py"))) == 2
assert client.expire("py", 500) and client.info()["db0"]["expires"] == 1
assert client.command()["geoadd"]["arity"] == -5 and client.client_id() > 0

listener = client.pubsub(ignore_subscribe_messages=True)
listener.subscribe("py FROMMEMBER a COUNT 1")
assert b'"member":"b"' in next(listener.listen())["data"]
