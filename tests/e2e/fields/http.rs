//! The routes under `/v1`, held against their OpenAPI document.

use serde_json::{Value, json};

use crate::map::request;
use crate::shell::{Running, Shell, free_address};

const ADMITTED: &str = "Host: localhost\r\nAuthorization: Bearer open sesame";
/// In an order in which each finds the object that the first has made.
const METHODS: [&str; 5] = ["put", "patch", "get", "post", "delete"];

fn serve(shell: &Shell) -> (Running, String) {
    let (lines, http) = (free_address(), free_address());
    (
        shell.file("secret", "open sesame").start(&format!(
            "serve --listen {lines} --resp off --http {http} --secret-file secret"
        )),
        http,
    )
}

fn resolved<'a>(document: &'a Value, part: &'a Value) -> &'a Value {
    part["$ref"].as_str().map_or(part, |path| document.pointer(&path[1..]).unwrap())
}

/// The part of JSON Schema that the document's replies use.
fn conforms(document: &Value, schema: &Value, value: &Value) -> bool {
    let schema = resolved(document, schema);
    let own_type = ["null", "boolean", "number", "string", "array", "object"]
        .into_iter()
        .zip([
            Value::is_null,
            Value::is_boolean,
            Value::is_number,
            Value::is_string,
            Value::is_array,
            Value::is_object,
        ])
        .find(|(_, is)| is(value));
    let own_type = json!(own_type.unwrap().0);
    let each = |list: &Value| list.as_array().cloned().unwrap_or_default();
    let member_conforms = |(key, member): (&String, &Value)| match schema["properties"]
        .get(key)
        .or(schema.get("additionalProperties"))
    {
        None => true,
        Some(own) => own.is_object() && conforms(document, own, member),
    };
    schema.get("type").is_none_or(|types| *types == own_type || each(types).contains(&own_type))
        && schema.get("const").is_none_or(|only| only == value)
        && each(&schema["required"]).iter().all(|key| value.get(key.as_str().unwrap()).is_some())
        && value.as_object().is_none_or(|members| members.iter().all(member_conforms))
        && each(value).iter().all(|item| conforms(document, &schema["items"], item))
}

fn escaped(value: &Value) -> String {
    match value {
        Value::Array(items) => Vec::from_iter(items.iter().map(escaped)).join(","),
        Value::String(text) => text.bytes().map(|byte| format!("%{byte:02X}")).collect(),
        _ => value.to_string(),
    }
}

#[test]
fn the_server_does_what_its_document_says() {
    let shell = Shell::new();
    let (_service, http) = serve(&shell);
    let document: Value =
        serde_json::from_str(&request(&http, "GET /v1/openapi.json", ADMITTED, "").1).unwrap();
    let mut done = Vec::new();
    for (method, (path, item)) in METHODS.into_iter().flat_map(|method| {
        document["paths"].as_object().unwrap().iter().map(move |path| (method, path))
    }) {
        let path = path.replace("{id}", &escaped(&item["parameters"][0]["example"]));
        let start = format!("{} {path}", method.to_uppercase());
        let Some(operation) = item.get(method) else {
            assert_eq!(request(&http, &start, ADMITTED, "").0, 405, "{start}");
            continue;
        };
        let check = |start: &str, headers: &str, body: &str, due: u16| {
            let (status, reply) = request(&http, start, headers, body);
            let (_, content) =
                resolved(&document, &operation["responses"][due.to_string()])["content"]
                    .as_object()
                    .unwrap()
                    .iter()
                    .next()
                    .unwrap();
            let value = if content["schema"]["type"] == "string" {
                json!(reply)
            } else {
                serde_json::from_str(&reply).unwrap()
            };
            assert!(
                status == due && conforms(&document, &content["schema"], &value),
                "{start}: {status} {reply}"
            );
            reply
        };
        let parameters = operation["parameters"].as_array().cloned().unwrap_or_default();
        let examples = parameters.iter().filter_map(|own| {
            Some(format!("{}={}", own["name"].as_str()?, escaped(own.get("example")?)))
        });
        let body = operation["requestBody"]["content"]
            .as_object()
            .map(|types| types.values().next().unwrap()["example"].clone());
        let body = body
            .map(|body| body.as_str().map_or(body.to_string(), str::to_owned))
            .unwrap_or_default();
        let example = format!("{start}?{}", Vec::from_iter(examples).join("&"));
        check(&example, "Host: localhost", &body, 401);
        check(&example, &format!("{ADMITTED}\r\nOrigin: http://other.test"), &body, 403);
        // A stream has no end to wait for. The tests of fences read one.
        let (example, due) = match operation["responses"]["200"]["content"].get("text/event-stream")
        {
            Some(_) => (format!("{start}?after=1"), 410),
            None => (example, 200),
        };
        done.push((
            operation["operationId"].as_str().unwrap(),
            check(&example, ADMITTED, &body, due),
        ));
        if operation["responses"].get("400").is_some() {
            check(&format!("{start}?colour=1"), ADMITTED, r#"{"colour":1}"#, 400);
        }
        if operation["responses"].get("404").is_some() {
            check(&format!("{start}8"), ADMITTED, "", 404);
        }
        for name in parameters.iter().map(|own| own["name"].as_str().unwrap()) {
            let reply = request(&http, &format!("{start}?{name}=1"), ADMITTED, "").1;
            assert!(!reply.contains("unknown field"), "{name}: {reply}");
        }
    }
    let reply = |id: &str| &done.iter().find(|own| own.0 == id).unwrap().1;
    let nearest: Value = serde_json::from_str(reply("nearest")).unwrap();
    let (van, properties) = (&nearest["features"][0], &nearest["features"][0]["properties"]);
    assert_eq!(
        (&van["id"], &van["geometry"]["coordinates"]),
        (&json!("van/7"), &json!([13.405, 52.52]))
    );
    assert_eq!(
        (&properties["fields"], properties["distance"].as_f64().map(f64::floor)),
        (&json!({"battery": 75}), Some(2249.0))
    );
    assert!(
        reply("requests").contains("{\"ok\":true}\n{\"ok\":true,\"objects\":[{\"id\":\"van/7\"")
    );
    assert_eq!((done.len(), request(&http, "GET /v1/objects/van%2F7", ADMITTED, "").0), (8, 404));
}

#[test]
fn a_body_cannot_name_another_object_or_op() {
    let shell = Shell::new();
    let (_service, http) = serve(&shell);
    for (body, status) in [
        (r#"{"id":"b","lon":0,"lat":0}"#, 400),
        (r#"{"op":"delete"}"#, 400),
        ("[]", 400),
        ("{\"id\":\"a\",\n\"lon\":0,\"lat\":0}", 200),
    ] {
        assert_eq!(request(&http, "PUT /v1/objects/a", ADMITTED, body).0, status, "{body}");
    }
    for query in [
        "lon=0&lat=0&lat=1",
        "lon=nan&lat=0",
        "lon=0&lat=0&op=1",
        "of=%FF",
        "lon=0&lat=0&where=a%3E",
    ] {
        assert_eq!(
            request(&http, &format!("GET /v1/nearest?{query}"), ADMITTED, "").0,
            400,
            "{query}"
        );
    }
}
