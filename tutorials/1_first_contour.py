# %% [markdown]
# # A first contour
#
# A reactor is safe while its temperature stays under 400 K. Which feed rates and coolant flows lie
# on that limit? The simulator here is a formula, so that we can check the answer. Yours may take
# hours.

# %%
import matplotlib.pyplot as plt
import numpy as np

import seqdesign as sd


def temperature(x):
    feed, coolant = x
    return 300 + 60 * feed**1.5 / (0.4 + coolant) + 25 * np.sin(4 * feed) * np.cos(2 * coolant)


# %% [markdown]
# A study is a space, a goal and a budget. It spreads a third of the runs evenly, and puts each of
# the others where it should teach most about the contour.

# %%
space = sd.Space({"feed": (0.5, 2.5), "coolant": (0.2, 2)})
study = sd.Study(space, sd.Contour(level=400), budget=21, seed=0).run(temperature)
print(study.estimate().summary)

sd.report.plot_contour(study)
plt.show()

# %% [markdown]
# The model predicts anywhere, with 95% bounds. It is surest near the contour, where the runs went.

# %%
print(study.predict({"feed": [1.5, 2.4], "coolant": [0.8, 0.3]}))

# %% [markdown]
# Were 21 runs enough? With a real simulator, look at how far the contour still moves, and at how
# well each run is predicted from the others. Here we can also compare with the truth.

# %%
print(study.diagnostics().summary)
print(f"{study.score(temperature).misclassified:.2%} of the space is on the wrong side.")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
sd.report.plot_convergence(study, left)
sd.report.plot_leave_one_out(study, right)
plt.show()

# %% [markdown]
# To go on, raise the budget. Then hand the answer on: the report puts all of this on one page, with
# a slider for each input, and the exported model is a Python file that needs only NumPy.

# %%
study.budget = 26
sd.report.write_html(study.run(temperature), "reactor.html")
study.export("reactor_model.py")
