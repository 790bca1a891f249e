#!/usr/bin/env bash
# Analyse a video or a folder of videos on a SLURM cluster, with nobody logged in. From the environment that holds
# chunkworm[cluster]:
#
#     sbatch pipelines/slurm.sh experiment/RawVideos -p rig.json --slurm-partition short
#
# The arguments go to `chunkworm run`, and win over those below. This job only directs the work and writes the files;
# it submits the workers' jobs, and cancels them when it ends. If its time runs out, submit it again: it carries on.
#
#SBATCH --job-name=chunkworm
#SBATCH --output=chunkworm-%j.log
#SBATCH --cpus-per-task=2
#SBATCH --mem=8G
#SBATCH --time=24:00:00
#SBATCH --signal=B:TERM@120

exec chunkworm run --slurm --slurm-jobs 32 --slurm-cores 4 --slurm-memory 8G --slurm-time 2:00:00 "$@"
