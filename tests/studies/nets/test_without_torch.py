import subprocess
import sys

SCRIPT = """
import sys

class NoTorch:
    def find_spec(self, name, *_):
        if name == "torch":
            raise ModuleNotFoundError("No module named 'torch'", name="torch")

sys.meta_path.insert(0, NoTorch())
from har_core.errors import MissingExtraError
from har_core.studies.fridriksdottir import feature_classifiers
from har_core.activity import classify_activity

print(feature_classifiers.make_svm().fit([[0], [1]], ["still", "moving"]).predict([[1]])[0])
networks = [f"{thesis}.networks" for thesis in ("amrani", "fasciglione", "fridriksdottir")]
for name in ["nets", "amrani.deep_clustering", *networks]:
    try:
        __import__(f"har_core.studies.{name}")
    except MissingExtraError as error:
        print(error)
"""


def test_only_networks_need_torch_and_their_error_names_the_extra():
    run = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True)
    assert run.stdout.startswith("moving\nThis needs torch")
    assert run.stdout.count('pip install ".[deep]"') == 5
