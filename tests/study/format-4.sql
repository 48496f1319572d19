BEGIN TRANSACTION;
CREATE TABLE changes (
        number INTEGER PRIMARY KEY, time TEXT NOT NULL, text TEXT NOT NULL, runs INTEGER NOT NULL,
        stale_steps INTEGER NOT NULL, before TEXT NOT NULL);
CREATE TABLE runs (
        number INTEGER PRIMARY KEY, inputs TEXT NOT NULL, step INTEGER, status TEXT NOT NULL,
        outputs TEXT NOT NULL, reason TEXT NOT NULL, arrival INTEGER, former TEXT, version INTEGER NOT NULL DEFAULT 0, stream INTEGER);
INSERT INTO "runs" VALUES(1,'[0.5]',NULL,'done','{"y": 0.2}','',1,NULL,0,7);
INSERT INTO "runs" VALUES(2,'[0.875]',1,'done','{"y": 1.1601576958451385}','',2,NULL,0,2);
INSERT INTO "runs" VALUES(3,'[0.125]',2,'done','{"y": 0.5410772863578885}','',3,NULL,0,3);
INSERT INTO "runs" VALUES(4,'[0.375]',3,'done','{"y": -1.8535034004157924}','',4,NULL,0,4);
INSERT INTO "runs" VALUES(5,'[0.5]',4,'done','{"y": -1.0150819407862959}','',5,NULL,0,1);
INSERT INTO "runs" VALUES(6,'[0.875]',5,'done','{"y": 1.2910772863578885}','',6,NULL,0,3);
INSERT INTO "runs" VALUES(7,'[0.125]',6,'done','{"y": -2.1035034004157924}','',7,NULL,0,4);
INSERT INTO "runs" VALUES(8,'[0.375]',7,'done','{"y": -1.1400819407862959}','',8,NULL,0,1);
INSERT INTO "runs" VALUES(9,'[0.0]',8,'done','{"y": -1.5150819407862959}','',9,NULL,0,1);
INSERT INTO "runs" VALUES(10,'[0.0]',8,'done','{"y": -2.2285034004157924}','',10,NULL,0,4);
INSERT INTO "runs" VALUES(11,'[0.0]',9,'done','{"y": 0.4160772863578886}','',11,NULL,0,3);
INSERT INTO "runs" VALUES(12,'[0.0]',9,'done','{"y": -1.3538260817899137}','',12,NULL,0,7);
INSERT INTO "runs" VALUES(13,'[1.0]',10,'done','{"y": -1.2285034004157924}','',13,NULL,0,4);
INSERT INTO "runs" VALUES(14,'[1.0]',10,'done','{"y": -0.3538260817899137}','',14,NULL,0,7);
INSERT INTO "runs" VALUES(15,'[0.0]',11,'done','{"y": 0.28515769584513856}','',15,NULL,0,2);
INSERT INTO "runs" VALUES(16,'[0.0]',11,'done','{"y": 0.749630946738771}','',16,NULL,0,5);
CREATE TABLE steps (
        number INTEGER PRIMARY KEY, seen INTEGER NOT NULL, memory TEXT NOT NULL,
        chosen TEXT NOT NULL, origins TEXT NOT NULL DEFAULT '[]');
INSERT INTO "steps" VALUES(1,1,'{}','null','[[2, 1, "start", "", 0.03355581499999971]]');
INSERT INTO "steps" VALUES(2,2,'{}','null','[[3, 1, "start", "", 0.0006034219999264678]]');
INSERT INTO "steps" VALUES(3,3,'{}','null','[[4, 1, "start", "", 0.0004912819999844942]]');
INSERT INTO "steps" VALUES(4,4,'{}','null','[[5, 1, "start", "", 0.0003335049999577677]]');
INSERT INTO "steps" VALUES(5,5,'{}','null','[[6, 1, "start", "", 0.0003160340000931683]]');
INSERT INTO "steps" VALUES(6,6,'{}','null','[[7, 1, "start", "", 0.0002705780000269442]]');
INSERT INTO "steps" VALUES(7,7,'{}','null','[[8, 1, "start", "", 0.0002943120000509225]]');
INSERT INTO "steps" VALUES(8,8,'{"y": {"model": "StochasticKriging", "kernel": "matern52", "transform": "none", "warp": false, "chosen_at": 8, "fitted_at": 8, "sum": -2.919858413843261, "parameters": {"theta": [-0.7621346345059178, 0.38318704510521306], "variance": 1.51215018486001, "nugget": 1.7763568394002535e-13, "noise_level": 0.630742345216497, "noise_theta": [-1.6895352272360595], "noise_variance": 0.0}, "streams": {"theta": [0.2946510535427357, 0.29695281790932165], "variance": 0.9439077524133118, "effects": [0.13358226710687798, -3.4265203825720234, -5.383952776752809, -0.3006662633858035]}}}','[0.0]','[[9, 2, "knowledge-gradient", "StochasticKriging, matern52", 1.3076773279999543]]');
INSERT INTO "steps" VALUES(9,10,'{"y": {"model": "StochasticKriging", "kernel": "matern52", "transform": "none", "warp": false, "chosen_at": 8, "fitted_at": 10, "sum": -6.663443755045349, "parameters": {"theta": [-0.35293010745400993, 0.6861144807796254], "variance": 1.999902238000375, "nugget": 2.2204460492503159e-13, "noise_level": 0.5555390060465559, "noise_theta": [-1.52128921725114], "noise_variance": 0.0}, "streams": {"theta": [1.0953150405607799, 0.04813188794447951], "variance": 1.7517585414694297, "effects": [0.23882752362676973, -5.7894482411441315, -8.78504765653967, 0.21690499555504986]}}}','[0.0]','[[11, 2, "knowledge-gradient", "StochasticKriging, matern52", 0.3581344800001034]]');
INSERT INTO "steps" VALUES(10,12,'{"y": {"model": "StochasticKriging", "kernel": "matern52", "transform": "none", "warp": false, "chosen_at": 8, "fitted_at": 12, "sum": -7.601192550477374, "parameters": {"theta": [-0.47617318704132167, 0.850750670233893], "variance": 1.583105282651601, "nugget": 2.2204460492503136e-13, "noise_level": 0.6741820467100078, "noise_theta": [-1.520219853085059], "noise_variance": 0.0}, "streams": {"theta": [0.2856515502767037, 0.27352181902794626], "variance": 1.3912103127783555, "effects": [-0.32166601541372547, -0.9441025609192605, -5.586312154067472, -0.029969772736259243]}}}','[1.0]','[[13, 2, "knowledge-gradient", "StochasticKriging, matern52", 0.24738898800001152]]');
INSERT INTO "steps" VALUES(11,14,'{"y": {"model": "StochasticKriging", "kernel": "matern52", "transform": "none", "warp": false, "chosen_at": 8, "fitted_at": 14, "sum": -9.183522032683081, "parameters": {"theta": [-0.8987933254221164, 1.1943812933587101], "variance": 0.9954616728479319, "nugget": 2.664535259100376e-13, "noise_level": 0.8806776716129373, "noise_theta": [-1.3880033774055995], "noise_variance": 0.0}, "streams": {"theta": [-0.08000793681037967, 0.25423759667115464], "variance": 0.9075179049877836, "effects": [0.00447127998284559, -2.0761635443216258, -4.90928967775003, -0.8461666125126911]}}}','[0.17280936748947448]','[[15, 2, "knowledge-gradient", "StochasticKriging, matern52", 0.25412366100010786]]');
CREATE TABLE study (revision INTEGER NOT NULL, settings TEXT NOT NULL);
INSERT INTO "study" VALUES(29,'{"inputs": {"a": {"kind": "real", "low": 0.0, "high": 1.0, "log": false}}, "correlation": [], "region": {"constraints": [], "points": null}, "goal": {"kind": "minimum", "constraints": null, "fidelity": null, "quantile": null}, "outputs": [null], "seed": 0, "initial": 4, "simulators": [{"Python source": "cpython-311:be9be38770534fb3"}], "version": 0, "simulator": "the Python function <lambda> in <stdin>"}');
COMMIT;
PRAGMA application_id = 1397051716;
PRAGMA user_version = 4;
