-- A study stored in format 1. Every later release must open it, so it never changes.
PRAGMA application_id = 1397051716;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE runs (
        number INTEGER PRIMARY KEY, inputs TEXT NOT NULL, step INTEGER, status TEXT NOT NULL,
        outputs TEXT NOT NULL, reason TEXT NOT NULL, arrival INTEGER);
INSERT INTO "runs" VALUES(1,'[0.3, 2.0]',1,'done','{"y": 0.6}','',1);
INSERT INTO "runs" VALUES(2,'[0.9, 3.0]',2,'done','{"y": 2.7}','',2);
INSERT INTO "runs" VALUES(3,'[0.1, 3.0]',3,'done','{"y": 0.30000000000000004}','',3);
INSERT INTO "runs" VALUES(4,'[0.7, 1.0]',4,'done','{"y": 0.7}','',4);
INSERT INTO "runs" VALUES(5,'[0.5, 4.0]',5,'done','{"y": 2.0}','',5);
INSERT INTO "runs" VALUES(6,'[1.0, 4.0]',6,'failed','{}','It was told without a result.',6);
INSERT INTO "runs" VALUES(7,'[1.0, 2.0]',7,'done','{"y": 2.0}','',7);
INSERT INTO "runs" VALUES(8,'[0.5888783003535917, 3.0]',8,'pending','{}','',NULL);
CREATE TABLE steps (
        number INTEGER PRIMARY KEY, seen INTEGER NOT NULL, memory TEXT NOT NULL,
        chosen TEXT NOT NULL);
INSERT INTO "steps" VALUES(1,0,'{}','null');
INSERT INTO "steps" VALUES(2,1,'{}','null');
INSERT INTO "steps" VALUES(3,2,'{}','null');
INSERT INTO "steps" VALUES(4,3,'{}','null');
INSERT INTO "steps" VALUES(5,4,'{}','null');
INSERT INTO "steps" VALUES(6,5,'{"y": {"model": "Kriging", "kernel": "matern52", "transform": "none", "chosen_at": 5, "fitted_at": 5, "parameters": {"theta": [-0.8793603023012094, -0.6559578463712782], "variance": 1.141885795155303, "nugget": 2.2204460492503108e-13}}}','[1.0, 1.0]');
INSERT INTO "steps" VALUES(7,6,'{"y": {"model": "Kriging", "kernel": "matern52", "transform": "none", "chosen_at": 5, "fitted_at": 5, "parameters": {"theta": [-0.8793603023012094, -0.6559578463712782], "variance": 1.141885795155303, "nugget": 2.2204460492503108e-13}}}','[1.0, 0.3333333333333333]');
INSERT INTO "steps" VALUES(8,7,'{"y": {"model": "Kriging", "kernel": "matern52", "transform": "none", "chosen_at": 5, "fitted_at": 6, "parameters": {"theta": [0.13889456109311912, 0.357469107948622], "variance": 4.417489895956462, "nugget": 2.664535259100375e-13}}}','[0.5888783003535917, 0.6666666666666666]');
CREATE TABLE study (revision INTEGER NOT NULL, settings TEXT NOT NULL);
INSERT INTO "study" VALUES(15,'{"inputs": {"a": {"kind": "real", "low": 0.0, "high": 1.0, "log": false}, "n": {"kind": "integer", "low": 1, "high": 4}}, "goal": {"kind": "contour", "level": 2.0}, "seed": 0, "initial": 5}');
COMMIT;
