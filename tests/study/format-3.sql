BEGIN TRANSACTION;
CREATE TABLE changes (
        number INTEGER PRIMARY KEY, time TEXT NOT NULL, text TEXT NOT NULL, runs INTEGER NOT NULL,
        stale_steps INTEGER NOT NULL, before TEXT NOT NULL);
CREATE TABLE runs (
        number INTEGER PRIMARY KEY, inputs TEXT NOT NULL, step INTEGER, status TEXT NOT NULL,
        outputs TEXT NOT NULL, reason TEXT NOT NULL, arrival INTEGER, former TEXT, version INTEGER NOT NULL DEFAULT 0);
INSERT INTO "runs" VALUES(1,'[0.5, 0.25]',NULL,'done','{"y": 0.75}','',1,NULL,0);
INSERT INTO "runs" VALUES(2,'[0.5237549045889962, 0.9565405241087817]',1,'done','{"y": 1.4802954286977779}','',2,NULL,0);
INSERT INTO "runs" VALUES(3,'[0.06958360750580377, 0.6351183827048787]',2,'done','{"y": 0.7047019902106825}','',3,NULL,0);
INSERT INTO "runs" VALUES(4,'[0.8051872157150843, 0.5083701944005614]',3,'done','{"y": 1.3135574101156458}','',4,NULL,0);
INSERT INTO "runs" VALUES(5,'[0.22145131859258874, 0.2353300373488739]',4,'done','{"y": 0.45678135594146263}','',5,NULL,0);
INSERT INTO "runs" VALUES(6,'[1.0, 0.0]',5,'done','{"y": 1.0}','',6,NULL,0);
INSERT INTO "runs" VALUES(7,'[0.0, 1.0]',6,'done','{"y": 1.0}','',7,NULL,0);
CREATE TABLE steps (
        number INTEGER PRIMARY KEY, seen INTEGER NOT NULL, memory TEXT NOT NULL,
        chosen TEXT NOT NULL, origins TEXT NOT NULL DEFAULT '[]');
INSERT INTO "steps" VALUES(1,1,'{}','null','[[2, 1, "start", "", 0.0015225240001655038]]');
INSERT INTO "steps" VALUES(2,2,'{}','null','[[3, 1, "start", "", 0.0015301299999919138]]');
INSERT INTO "steps" VALUES(3,3,'{}','null','[[4, 1, "start", "", 0.001296812000191494]]');
INSERT INTO "steps" VALUES(4,4,'{}','null','[[5, 1, "start", "", 0.001351113999817244]]');
INSERT INTO "steps" VALUES(5,5,'{"y": {"model": "Kriging", "kernel": "matern52", "transform": "none", "warp": false, "chosen_at": 5, "fitted_at": 5, "sum": 4.705336184965569, "parameters": {"theta": [6.199913907145975, 6.170633692277197], "variance": 374165.5928009611, "nugget": 2.2204460492503103e-13}, "is_plain": true}}','[1.0, 0.0]','[[6, 1, "contour-ei", "Kriging, matern52", 0.387706284999922]]');
INSERT INTO "steps" VALUES(6,6,'{"y": {"model": "Kriging", "kernel": "matern52", "transform": "none", "warp": false, "chosen_at": 6, "fitted_at": 6, "sum": 5.705336184965569, "parameters": {"theta": [6.408582039758376, 6.452013495816173], "variance": 608769.9941401753, "nugget": 2.664535259100373e-13}, "is_plain": true}}','[0.0, 1.0]','[[7, 1, "contour-ei", "Kriging, matern52", 0.6585679419999906]]');
CREATE TABLE study (revision INTEGER NOT NULL, settings TEXT NOT NULL);
INSERT INTO "study" VALUES(14,'{"inputs": {"a": {"kind": "real", "low": 0.0, "high": 1.0, "log": false}, "b": {"kind": "real", "low": 0.0, "high": 1.0, "log": false}}, "correlation": [], "region": {"constraints": [], "points": null}, "goal": {"kind": "contour", "level": 1.0, "quantile": null}, "outputs": [null], "seed": 0, "initial": 5, "simulator": "the Python function sum"}');
COMMIT;
PRAGMA application_id = 1397051716;
PRAGMA user_version = 3;
