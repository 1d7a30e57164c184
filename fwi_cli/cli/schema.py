"""fwi schema"""

import json

DRAFT = "http://json-schema.org/draft-07/schema#"


def schema() -> None:
    """Print the JSON schema of the experiment file, with which editors complete and check its keys."""
    from fwi_cli.config.schema import Config

    found = Config.model_json_schema(ref_template="#/definitions/{model}")  # TOML editors know the older drafts
    found["definitions"] = found.pop("$defs")
    print(json.dumps(found | {"$schema": DRAFT, "title": "An fwi-cli experiment"}, indent=1))
