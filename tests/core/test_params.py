import pytest

from chunkworm import ChunkwormError, Params
from chunkworm.core.params import follows_one_worm, with_automatic_values
from chunkworm.core.steps import STEPS


def test_old_names_keep_their_meaning_and_the_later_key_wins():
    params = Params(fps=30, is_fluorescence=False, min_area=80, traj_min_area=7, max_area=900, has_timestamp=True)
    assert (params.expected_fps, params.is_light_background) == (30, False)
    assert (params.mask_min_area, params.traj_min_area, params.mask_max_area) == (80, 7, 900)
    assert Params(traj_min_area=7, min_area="80").traj_min_area == 40


@pytest.mark.parametrize(
    ("values", "expected"),
    [({"use_nn_filter": True}, "tensorflow_default"), ({"use_nn_filter": "False"}, "none")],
)
def test_old_network_keys(values, expected):
    assert Params(**values).nn_filter_to_use == expected


@pytest.mark.parametrize(("value", "pair"), [(4, (0.25, 4)), ("2", (0.5, 2)), ([0.7, 1.2], (0.7, 1.2))])
def test_area_ratio_is_a_number_or_a_pair(value, pair):
    assert Params(traj_area_ratio_lim=value).traj_area_ratio_lim == pair


def test_types_pick_steps_and_checkpoints_override_them():
    assert Params(analysis_type="wt2").analysis_type == "OPENWORM_WT2"
    assert follows_one_worm(Params(analysis_type="TIERPSY_SINGLE")) and not follows_one_worm(Params())
    assert Params().steps[-3:] == ("INT_SKE_ORIENT", "FEAT_INIT", "FEAT_TIERPSY")
    assert Params(analysis_checkpoints=["TRAJ_CREATE", "compress"]).steps == ("COMPRESS", "TRAJ_CREATE")


@pytest.mark.parametrize("fps", [25, 24.99999999, 25.00000001])
def test_automatic_values_follow_the_real_frame_rate(fps):
    params = with_automatic_values(Params(max_gap_allowed_block=3), fps)
    assert (params.compression_buff, params.save_full_interval) == (25, 5000)
    assert (params.max_gap_allowed_block, params.int_max_gap_allowed_block, params.ht_orient_segment) == (3, 6, 5)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"thresh_c": 3}, "nearest known name is thresh_C"),
        ({"microns_per_pixel": "1,5"}, "is '1,5' but should be a valid number, with a decimal point"),
        ({"thresh_C": "dark"}, "thresh_C is 'dark' but should be a valid number"),
        ({"thresh_C": True}, "should be a number"),
        ({"thresh_C": float("nan")}, "finite"),
        ({"dilation_size": 10**6}, "less than or equal to 301"),
        ({"expected_fps": 1e-300}, "at least 1e-06, or -1"),
        ({"int_length_resampling": 2001, "int_width_resampling": 201}, "over 20,000"),
        ({"resampling_N": 2.5}, "integer"),
        ({"traj_area_ratio_lim": [2, 0.5]}, "a pair such as"),
        ({"analysis_type": "WORMS"}, "one of BASE"),
        ({"analysis_checkpoints": ["SKELETONS"]}, "list steps from"),
        ({"mask_min_area": 500, "mask_max_area": 100}, "nothing would be kept"),
    ],
)
def test_a_wrong_value_is_named_with_its_rule(values, words):
    with pytest.raises(ChunkwormError, match=words):
        Params(**values)


def test_every_parameter_is_explained_and_tied_to_a_step():
    for field in Params.model_fields.values():
        assert field.description.endswith(".")
        assert field.json_schema_extra["step"] in ("", *STEPS)
