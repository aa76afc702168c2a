-- A domain's scenario and plan, split so that one change writes only the rows that it touches.
-- The JSON columns hold objects of the scenario and plan formats.

CREATE TABLE domains (
    name     TEXT   NOT NULL PRIMARY KEY,
    revision BIGINT NOT NULL,
    network  TEXT   NOT NULL
);

CREATE TABLE streams (
    domain   TEXT   NOT NULL REFERENCES domains (name) ON DELETE CASCADE,
    name     TEXT   NOT NULL,
    -- Gives the order; there may be gaps.
    position BIGINT NOT NULL,
    request  TEXT   NOT NULL,
    entry    TEXT   NOT NULL,
    PRIMARY KEY (domain, name)
);

CREATE TABLE reservations (
    domain       TEXT NOT NULL REFERENCES domains (name) ON DELETE CASCADE,
    first_stream TEXT NOT NULL,
    reservation  TEXT NOT NULL,
    PRIMARY KEY (domain, first_stream)
);

CREATE TABLE gate_lists (
    domain    TEXT NOT NULL REFERENCES domains (name) ON DELETE CASCADE,
    port      TEXT NOT NULL,
    gate_list TEXT NOT NULL,
    PRIMARY KEY (domain, port)
);
