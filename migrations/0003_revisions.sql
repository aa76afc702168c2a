-- Who changed what, and which CNC owns a domain. SQLite and PostgreSQL both read these files.

-- Tells a domain from an earlier one of its name.
ALTER TABLE domains ADD COLUMN created_ms BIGINT NOT NULL DEFAULT 0;

CREATE TABLE revisions (
    domain   TEXT   NOT NULL REFERENCES domains (name) ON DELETE CASCADE,
    revision BIGINT NOT NULL,
    -- The time, the author, the request and the names that it touched.
    summary  TEXT   NOT NULL,
    -- What the change replaced. Applied to this revision, it gives the one before.
    undo     TEXT   NOT NULL,
    PRIMARY KEY (domain, revision)
);

-- A CNC on PostgreSQL. It is alive while its session holds the advisory lock of its id.
CREATE TABLE members (
    id  BIGINT NOT NULL PRIMARY KEY,
    url TEXT   NOT NULL
);

CREATE TABLE owners (
    domain TEXT   NOT NULL PRIMARY KEY,
    member BIGINT NOT NULL REFERENCES members (id) ON DELETE CASCADE
);
