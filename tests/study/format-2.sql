BEGIN TRANSACTION;
CREATE TABLE changes (
        number INTEGER PRIMARY KEY, time TEXT NOT NULL, text TEXT NOT NULL, runs INTEGER NOT NULL,
        stale_steps INTEGER NOT NULL, before TEXT NOT NULL);
INSERT INTO "changes" VALUES(1,'2026-12-24T05:21:08+00:00','Dropped run 2.',8,8,'null');
INSERT INTO "changes" VALUES(2,'2026-12-24T05:21:08+00:00','Revised: input "x" was real from 0 to 1 and is now real from 0 to 2.',8,8,'{"inputs": {"kind": {"kind": "choice", "values": ["p", "qq", "rrr"], "ordered": false}, "g": {"kind": "fixed", "value": 2, "low": 2, "high": 2}, "x": {"kind": "real", "low": 0.0, "high": 1.0, "log": false}}, "correlation": [], "region": {"constraints": [], "points": null}, "goal": {"kind": "contour", "level": 2.5, "quantile": null}, "outputs": [null], "seed": 0, "initial": 6, "simulators": [{"Python source": "cpython-311:2bb89496d3776042"}], "version": 0}');
INSERT INTO "changes" VALUES(3,'2026-12-24T05:21:08+00:00','The simulator''s Python source changed.',8,0,'null');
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
INSERT INTO "runs" VALUES(8,'["qq", 2, 0.43094432849587594]',8,'done','{"y": 2.430944328495876}','',8,NULL,0);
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
INSERT INTO "steps" VALUES(7,6,'{"y": {"model": "Kriging", "kernel": "matern52", "transform": "none", "warp": false, "chosen_at": 6, "fitted_at": 6, "sum": 15.001390158449043, "parameters": {"theta": [6.907755278982137, 6.306803542670674, -0.025196217024961377, 0.011179985234544866, -0.012515068512339498, 0.011776879824929117, 0.0003115555710526125, 0.012367497621887411], "variance": 66073.95639123723, "nugget": 2.6645352591003777e-13}}}','[1.0, 0.9949921126285179]');
INSERT INTO "steps" VALUES(8,7,'{"y": {"model": "Kriging", "kernel": "matern52", "transform": "none", "warp": false, "chosen_at": 6, "fitted_at": 7, "sum": 18.99638227107756, "parameters": {"theta": [6.907755278982137, 6.306827069310684, -0.026663280752005192, 0.011116516979640738, -0.012435855837651466, 0.011769827539527876, 0.0016999893331491336, 0.012437467787892289], "variance": 42191.166123717885, "nugget": 3.108624468950443e-13}}}','[0.5, 0.43094432849587594]');
INSERT INTO "steps" VALUES(9,8,'{}','null');
INSERT INTO "steps" VALUES(10,9,'{}','null');
INSERT INTO "steps" VALUES(11,10,'{}','null');
CREATE TABLE study (revision INTEGER NOT NULL, settings TEXT NOT NULL);
INSERT INTO "study" VALUES(25,'{"inputs": {"kind": {"kind": "choice", "values": ["p", "qq", "rrr"], "ordered": false}, "g": {"kind": "fixed", "value": 2, "low": 2, "high": 2}, "x": {"kind": "real", "low": 0.0, "high": 2.0, "log": false}}, "correlation": [], "region": {"constraints": [], "points": null}, "goal": {"kind": "contour", "level": 2.5, "quantile": null}, "outputs": [null], "seed": 0, "initial": 6, "simulators": [{"Python source": "cpython-311:2bb89496d3776042"}, {"Python source": "cpython-311:37af5435ddde5ea6"}], "version": 1}');
COMMIT;
PRAGMA application_id = 1397051716;
PRAGMA user_version = 2;
