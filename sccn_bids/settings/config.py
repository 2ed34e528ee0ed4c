from sccn_bids.settings.config_file import INPUT_PREFIX as INPUT_PREFIX  # noqa  # MOVED
from sccn_bids.settings.config_file import RECORD_KEYS as RECORD_KEYS  # MOVED
from sccn_bids.settings.config_file import read_matrix_inputs as read_matrix_inputs  # MOVED
from sccn_bids.settings.config_file import plain_options as plain_options  # MOVED
from sccn_bids.settings.config_file import plain_settings as plain_settings  # MOVED
from sccn_bids.settings.config_file import settings_toml as settings_toml  # MOVED
from sccn_bids.settings.command_line import command_line as command_line  # MOVED
from sccn_bids.settings.command_line import section_words as section_words  # MOVED
from sccn_bids.settings.command_line import stated_words as stated_words  # MOVED
from sccn_bids.settings.command_line import option_words as option_words  # MOVED
