//! The OpenAPI description. The guard takes each route's role from it, so the two cannot differ.

use std::collections::HashMap;

use axum::http::Method;
use serde_json::{Value, json};
use utoipa::openapi::OpenApi;

use crate::{Role, problem};

/// By route and method. `None` is for anyone.
pub(crate) type Roles = HashMap<(String, Method), Option<Role>>;

pub(crate) fn usual_role(method: &Method, writer: Role) -> Role {
    if method.is_safe() { Role::Read } else { writer }
}

pub(crate) fn roles(description: &OpenApi) -> Roles {
    let operations = description.paths.paths.iter().flat_map(|(path, item)| {
        let methods = [Method::GET, Method::HEAD, Method::PUT, Method::POST, Method::PATCH, Method::DELETE];
        let operations = [&item.get, &item.get, &item.put, &item.post, &item.patch, &item.delete];
        methods
            .into_iter()
            .zip(operations)
            .filter_map(move |(method, found)| Some((path, method, found.as_ref()?)))
    });
    let roles = operations.map(|(path, method, operation)| {
        let role = match &json!(operation.security)[0] {
            Value::Null => Some(usual_role(&method, Role::Administer)),
            anyone if *anyone == json!({}) => None,
            named => serde_json::from_value(named["token"][0].clone()).ok().or(Some(Role::Administer)),
        };
        ((path.clone(), method), role)
    });
    roles.collect()
}

/// With what holds for every route: its role, and the refusals of the guard.
pub(crate) fn complete(description: &OpenApi) -> Value {
    let mut document = json!(description);
    document["info"] = json!({
        "title": "Takt",
        "version": env!("CARGO_PKG_VERSION"),
        "description": "The scope of each operation's `token` is the least role that it needs.",
    });
    document["components"]["securitySchemes"] = json!({"token": {"type": "http", "scheme": "bearer"}});
    let schema = json!({"$ref": "#/components/schemas/Problem"});
    for ((path, method), role) in
        roles(description).into_iter().filter(|((_, method), _)| method != Method::HEAD)
    {
        let operation = &mut document["paths"][path][method.as_str().to_ascii_lowercase()];
        operation["security"] = role.map_or(json!([]), |role| json!([{"token": [role]}]));
        let Some(responses) = operation["responses"].as_object_mut() else { continue };
        let refusals = [
            ("400", "The request is not sound", true),
            ("401", "The token is missing or unknown", role.is_some()),
            ("403", "The role is too weak, the stream is another's, or the origin is foreign", true),
            ("404", "There is no such thing", true),
            ("408", "The body came too slowly", !method.is_safe()),
            ("413", "The body is too large", !method.is_safe()),
            ("429", "Too many requests", true),
            ("503", "The store or the domain is not available; try again", true),
        ];
        for (status, meaning, _) in refusals.into_iter().filter(|&(.., applies)| applies) {
            responses.entry(status).or_insert(json!({"description": meaning}));
        }
        for (_, response) in responses.iter_mut().filter(|(status, _)| status.as_str() >= "400") {
            response["content"] = json!({problem::MEDIA_TYPE: {"schema": schema}});
        }
    }
    document
}
