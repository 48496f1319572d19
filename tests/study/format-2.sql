BEGIN TRANSACTION;
CREATE TABLE changes (
        number INTEGER PRIMARY KEY, time TEXT NOT NULL, text TEXT NOT NULL, runs INTEGER NOT NULL,
        stale_steps INTEGER NOT NULL, before TEXT NOT NULL);
INSERT INTO "changes" VALUES(1,'2026-12-24T06:36:41+00:00','Dropped run 2.',8,8,'null');
INSERT INTO "changes" VALUES(2,'2026-12-24T06:36:41+00:00','Revised: input "x" was real from 0 to 1 and is now real from 0 to 2.',8,8,'{"inputs": {"kind": {"kind": "choice", "values": ["p", "qq", "rrr"], "ordered": false}, "g": {"kind": "fixed", "value": 2, "low": 2, "high": 2}, "x": {"kind": "real", "low": 0.0, "high": 1.0, "log": false}}, "correlation": [], "region": {"constraints": [], "points": null}, "goal": {"kind": "contour", "level": 2.5, "quantile": null}, "outputs": [null], "seed": 0, "initial": 6, "simulators": [{"Python source": "cpython-311:2bb89496d3776042"}], "version": 0}');
INSERT INTO "changes" VALUES(3,'2026-12-24T06:36:41+00:00','The simulator''s Python source changed.',8,0,'null');
CREATE TABLE runs (
        number INTEGER PRIMARY KEY, inputs TEXT NOT NULL, step INTEGER, status TEXT NOT NULL,
        outputs TEXT NOT NULL, reason TEXT NOT NULL, arrival INTEGER, former TEXT, version INTEGER NOT NULL DEFAULT 0);
INSERT INTO "runs" VALUES(1,'["p", 2, 0.2307885775304582]',1,'done','{"y": 1.2307885775304581}','',1,NULL,0);
INSERT INTO "runs" VALUES(2,'["qq", 2, 0.42710076746008013]',2,'dropped','{"y": 2.42710076746008}','',2,'done',0);
INSERT INTO "runs" VALUES(3,'["rrr", 2, 0.6165334562177277]',3,'done','{"y": 3.6165334562177276}','',3,NULL,0);
INSERT INTO "runs" VALUES(4,'["qq", 2, 0.9173210005174738]',4,'done','{"y": 2.917321000517474}','',4,NULL,0);
INSERT INTO "runs" VALUES(5,'["p", 2, 0.691948127344647]',5,'done','{"y": 1.6919481273446468}','',5,NULL,0);
INSERT INTO "runs" VALUES(6,'["rrr", 2, 0.11769822937865672]',6,'done','{"y": 3.117698229378657}','',6,NULL,0);
INSERT INTO "runs" VALUES(7,'["rrr", 2, 0.9949921126285179]',7,'done','{"y": 3.994992112628518}','',7,NULL,0);
INSERT INTO "runs" VALUES(8,'["qq", 2, 0.4326334012787031]',8,'done','{"y": 2.432633401278703}','',8,NULL,0);
INSERT INTO "runs" VALUES(9,'["qq", 2, 1.8291986698802263]',9,'done','{"y": 3.8291986698802263}','',9,NULL,1);
INSERT INTO "runs" VALUES(10,'["qq", 2, 1.373751247539714]',10,'done','{"y": 3.373751247539714}','',10,NULL,1);
INSERT INTO "runs" VALUES(11,'["p", 2, 1.9986956196423322]',11,'pending','{}','',NULL,NULL,0);
CREATE TABLE steps (
        number INTEGER PRIMARY KEY, seen INTEGER NOT NULL, memory TEXT NOT NULL,
        chosen TEXT NOT NULL);
INSERT INTO "steps" VALUES(1,0,'{}','null');
INSERT INTO "steps" VALUES(2,1,'{}','null');
INSERT INTO "steps" VALUES(3,2,'{}','null');
INSERT INTO "steps" VALUES(4,3,'{}','null');
INSERT INTO "steps" VALUES(5,4,'{}','null');
INSERT INTO "steps" VALUES(6,5,'{}','null');
INSERT INTO "steps" VALUES(7,6,'{"y": {"model": "Kriging", "kernel": "matern52", "transform": "none", "warp": false, "chosen_at": 6, "fitted_at": 6, "sum": 15.001390158449043, "parameters": {"theta": [6.907755278982137, 6.310740297899056, -0.6275210893412352, 0.06948212610518031, -0.00904770214766995, 0.008614436936935673, 0.6165948726724944, -0.059920617203893196, 3.901105181940151], "variance": 66832.05581068699, "nugget": 2.664535259100373e-13}}}','[1.0, 0.9949921126285179]');
INSERT INTO "steps" VALUES(8,7,'{"y": {"model": "Kriging", "kernel": "matern52", "transform": "none", "warp": false, "chosen_at": 6, "fitted_at": 7, "sum": 18.99638227107756, "parameters": {"theta": [6.907755278982137, 6.276262976349304, -0.6398245122185598, 0.07085968883644268, -0.003953508993294206, 0.0058591293902322955, 0.626322944762168, -0.06083497855216592, 3.779836699903828], "variance": 39876.82098609678, "nugget": 3.108624468950448e-13}}}','[0.5, 0.4326334012787031]');
INSERT INTO "steps" VALUES(9,8,'{}','null');
INSERT INTO "steps" VALUES(10,9,'{}','null');
INSERT INTO "steps" VALUES(11,10,'{}','null');
CREATE TABLE study (revision INTEGER NOT NULL, settings TEXT NOT NULL);
INSERT INTO "study" VALUES(25,'{"inputs": {"kind": {"kind": "choice", "values": ["p", "qq", "rrr"], "ordered": false}, "g": {"kind": "fixed", "value": 2, "low": 2, "high": 2}, "x": {"kind": "real", "low": 0.0, "high": 2.0, "log": false}}, "correlation": [], "region": {"constraints": [], "points": null}, "goal": {"kind": "contour", "level": 2.5, "quantile": null}, "outputs": [null], "seed": 0, "initial": 6, "simulators": [{"Python source": "cpython-311:2bb89496d3776042"}, {"Python source": "cpython-311:37af5435ddde5ea6"}], "version": 1}');
COMMIT;
PRAGMA application_id = 1397051716;
PRAGMA user_version = 2;
