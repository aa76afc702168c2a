"""Writes Rust code that compiles only while a release's public names exist, with their types.

Usage: names.py RUSTDOC_JSON_FILE... > names.rs
"""

import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

Json = Any

HEAD = """//! The public Rust names of one release, as `names.py` wrote them. Nothing here runs; it has to compile.

#![allow(warnings, clippy::all)]
"""
# Other crates' items, where they are not found at `crate::Name`, or at `std::module::Name`.
ELSEWHERE = {
    "clap_builder": "clap",
    "serde_core": "serde",
    "url": "reqwest",
    "prometheus_client::registry::Registry": "prometheus_client::registry::Registry",
    "tokio::net::addr::ToSocketAddrs": "tokio::net::ToSocketAddrs",
    "serde_core::de::DeserializeOwned": "serde::de::DeserializeOwned",
    "axum_core::response::Response": "axum::response::Response",
    "axum_core::response::into_response::IntoResponse": "axum::response::IntoResponse",
    "futures_core::future::BoxFuture": "futures_util::future::BoxFuture",
    "futures_core::future::LocalBoxFuture": "futures_util::future::LocalBoxFuture",
    "http::header::map::HeaderMap": "axum::http::HeaderMap",
    "http::status::StatusCode": "axum::http::StatusCode",
    "utoipa_axum::router::OpenApiRouter": "utoipa_axum::router::OpenApiRouter",
}
# The compiler or a macro adds these, and no program names them.
UNNAMED_TRAITS = {
    "ComposeSchema", "Drop", "Freeze", "RefUnwindSafe", "StructuralPartialEq", "Unpin", "UnsafeUnpin", "UnwindSafe", "Visitor",
}


def only(tagged: Json) -> tuple[str, Json]:
    return (tagged, None) if isinstance(tagged, str) else next(iter(tagged.items()))


class Crate:
    def __init__(self, file: Path, public: dict[str, str]) -> None:
        """`public` has the public path of each item of all crates, by the path of its definition."""
        self.data = json.loads(file.read_text())
        self.public = public
        self.own_type = ""
        self.items = list(self.walk(self.item(self.data["root"]), file.stem))

    def item(self, number: int) -> Json:
        return self.data["index"][str(number)]

    def defined_at(self, number: int) -> str:
        return "::".join(self.data["paths"][str(number)]["path"])

    def walk(self, module: Json, path: str) -> Iterator[tuple[str, Json]]:
        for item in map(self.item, module["inner"]["module"]["items"]):
            name = item["name"]
            if "use" in item["inner"]:
                name = item["inner"]["use"]["name"]
                item = self.data["index"].get(str(item["inner"]["use"]["id"]), item)
            if "module" in item["inner"]:
                yield from self.walk(item, f"{path}::{name}")
                continue
            if "use" not in item["inner"]:
                self.public.setdefault(self.defined_at(item["id"]), f"{path}::{name}")
            yield f"{path}::{name}", item

    def path(self, path: Json) -> str:
        defined = self.defined_at(path["id"])
        first, *middle, last = defined.split("::")
        if first.startswith("takt"):
            name = self.public[defined]
        elif first in ("std", "core", "alloc"):
            name = f"std::{middle[0]}::{last}"
        else:
            name = ELSEWHERE.get(defined, f"{ELSEWHERE.get(first, first)}::{last}")
        if not path.get("args"):
            return name
        kind, arguments = only(path["args"])
        if kind == "parenthesized":
            return f"{name}({', '.join(map(self.type, arguments['inputs']))}) -> {self.type(arguments['output'])}"
        parts = [self.argument(argument) for argument in arguments["args"]]
        parts += [f"{one['name']} = {self.type(one['binding']['equality']['type'])}" for one in arguments["constraints"]]
        return f"{name}<{', '.join(parts)}>" if parts else name

    def argument(self, argument: Json) -> str:
        kind, value = only(argument)
        return str(self.type(value) if kind == "type" else value["expr"] if kind == "const" else value)

    def bounds(self, bounds: Json) -> str:
        def one(kind: str, value: Json) -> str:
            if kind == "outlives":
                return str(value)
            return ("?" if value["modifier"] == "maybe" else "") + self.path(value["trait"])

        return " + ".join(one(*only(bound)) for bound in bounds if "use" not in bound)

    def type(self, tagged: Json) -> str:
        kind, value = only(tagged or {"tuple": []})
        match kind:
            case "resolved_path":
                return self.path(value)
            case "primitive" | "generic":
                return self.own_type if value == "Self" else str(value)
            case "borrowed_ref":
                lifetime = f"{value['lifetime']} " if value["lifetime"] else ""
                return f"&{lifetime}{'mut ' if value['is_mutable'] else ''}{self.type(value['type'])}"
            case "tuple":
                return f"({''.join(self.type(part) + ', ' for part in value)})"
            case "slice":
                return f"[{self.type(value)}]"
            case "array":
                return f"[{self.type(value['type'])}; {value['len']}]"
            case "impl_trait":
                return f"impl {self.bounds(value)}"
            case "dyn_trait":
                return f"(dyn {' + '.join(self.path(one['trait']) for one in value['traits'])})"
            case "function_pointer":
                inputs = ", ".join(self.type(one) for _, one in value["sig"]["inputs"])
                return f"fn({inputs}) -> {self.type(value['sig']['output'])}"
        raise KeyError(kind)

    def parameters(self, *all_generics: Json) -> tuple[str, str]:
        """Gives the `<...>` and the `where ...` of a function that may use all these generics."""
        lifetimes, others, clauses = [], [], []
        for generics in all_generics:
            for parameter in generics["params"]:
                kind, value = only(parameter["kind"])
                if kind == "lifetime":
                    lifetimes.append(parameter["name"])
                elif kind == "const":
                    others.append(f"const {parameter['name']}: {self.type(value['type'])}")
                elif not value["is_synthetic"]:
                    others.append(f"{parameter['name']}: {self.bounds(value['bounds'])}")
            for clause in (clause["bound_predicate"] for clause in generics["where_predicates"]):
                clauses.append(f"{self.type(clause['type'])}: {self.bounds(clause['bounds'])}")
        listed = ", ".join(lifetimes + others)
        return f"<{listed}>" if listed else "", f" where {', '.join(clauses)}" if clauses else ""

    def call(self, path: str, function: Json, *outer: Json) -> str:
        generics, clauses = self.parameters(*outer, function["generics"])
        inputs = [self.type(one) for _, one in function["sig"]["inputs"]]
        own = [one["name"] for one in function["generics"]["params"] if not one["kind"].get("type", {"is_synthetic": True})["is_synthetic"]]
        output = self.type(function["sig"]["output"])
        typed = "" if "impl " in output else f": {output}"
        named = f"{path}::<{', '.join(own)}>" if own else path
        called = f"{named}({', '.join(f'a{place}' for place in range(len(inputs)))})"
        declared = ", ".join(f"a{place}: {one}" for place, one in enumerate(inputs))
        start, end = ("async fn", ".await") if function["header"]["is_async"] else ("fn", "")
        return f"{start} f{generics}({declared}){clauses} {{ let _{typed} = {called}{end}; }}"

    def fields(self, numbers: list[int | None]) -> Iterator[tuple[str, str]]:
        for field in (self.item(number) for number in numbers if number is not None):
            yield field["name"], self.type(field["inner"]["struct_field"])

    def members(self, path: str, kind: str, value: Json) -> Iterator[str]:
        """Takes a value apart into its fields or its variants."""
        generics, clauses = self.parameters(value["generics"])
        names = ", ".join(one["name"] for one in value["generics"]["params"])
        self.own_type = f"{path}<{names}>" if names else path
        shapes = [(path, value["kind"])] if kind == "struct" else []
        for variant in map(self.item, value.get("variants", [])):
            shapes.append((f"{path}::{variant['name']}", variant["inner"]["variant"]["kind"]))
        for name, shape in shapes:
            _, inner = only(shape)
            fields = list(self.fields(inner["fields"] if isinstance(inner, dict) else inner or []))
            pattern = "".join(f"{field}: f{place}, " for place, (field, _) in enumerate(fields))
            checks = "".join(f"let _: &{one} = f{place}; " for place, (_, one) in enumerate(fields))
            yield f"fn f{generics}(v: &{self.own_type}){clauses} {{ if let {name} {{ {pattern}.. }} = v {{ {checks}}} }}"

    def implementations(self, numbers: list[int]) -> Iterator[str]:
        traits = []
        for block in (self.item(number)["inner"]["impl"] for number in numbers):
            if block["blanket_impl"] or block["is_negative"]:
                continue
            try:
                self.own_type = self.type(block["for"])
                if block["trait"] is None:
                    yield from self.associated(block)
                elif self.defined_at(block["trait"]["id"]).split("::")[-1] not in UNNAMED_TRAITS:
                    traits.append((self.own_type, self.parameters(block["generics"]), self.path(block["trait"])))
            except KeyError as private:
                print(f"left out of {self.own_type}: {private}", file=sys.stderr)
        for own_type, (generics, clauses) in dict.fromkeys(trait[:2] for trait in traits):
            names = " + ".join(name for *key, name in traits if key == [own_type, (generics, clauses)])
            names = re.sub("&(?!')", "&'static ", names).replace("'_", "'static")
            needs = f"fn g{generics}(v: *const (impl {names})){clauses} {{}}"
            types = ", ".join(re.findall(r"(?:^<|, )(\w+): ", generics))
            yield f"fn f{generics}(v: *const {own_type}){clauses} {{ {needs} g::<{types}>(v) }}"

    def associated(self, block: Json) -> Iterator[str]:
        for item in map(self.item, block["items"]):
            kind, value = only(item["inner"])
            path = f"<{self.own_type}>::{item['name']}"
            if kind == "function":
                yield self.call(path, value, block["generics"])
            else:
                yield f"fn f() {{ let _: {self.type(value['type'])} = {path}; }}"

    def uses(self) -> Iterator[str]:
        for path, item in self.items:
            kind, value = only(item["inner"])
            if kind == "function":
                yield self.call(path, value)
            elif kind in ("struct", "enum"):
                yield from self.members(path, kind, value)
                yield from self.implementations(value["impls"])
            elif kind == "constant":
                yield f"let _: {self.type(value['type'])} = {path};"
            elif kind == "trait":
                self.own_type = "S"
                implementor = {"params": [{"name": f"S: {path}", "kind": {"lifetime": {}}}], "where_predicates": []}
                for method in map(self.item, value["items"]):
                    yield self.call(f"<S as {path}>::{method['name']}", method["inner"]["function"], implementor)
            else:
                yield f"use {path};"


def main() -> None:
    public: dict[str, str] = {}
    crates = [Crate(Path(file), public) for file in sorted(sys.argv[1:])]
    print(HEAD)
    for crate in crates:
        for use in crate.uses():
            print(f"const _: () = {{ {use} }};")


if __name__ == "__main__":
    main()
