"""fwi schema"""

import json


def schema() -> None:
    """Print the JSON schema of the experiment file, with which editors complete and check its keys."""
    from fwi_cli.config.schema import Config

    print(json.dumps(Config.model_json_schema() | {"title": "An fwi-cli experiment"}, indent=1))
